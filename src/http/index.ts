/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export type { RequestSummary } from './apps/request-task.js';
export { type GracefulOptions, serveGracefully } from './apps/serve-gracefully.js';
export { type TaskHandlerOptions, taskHandler } from './apps/task-handler.js';
export { type TaskMiddleware, type TaskMiddlewareOptions, taskMiddleware } from './apps/task-middleware.js';
export type { BodySource, RequestOptions } from './client/prepare.js';
export { request } from './client/request.js';
export { HttpResponse } from './client/response.js';
export { HttpError, type HttpErrorOptions, RedirectError } from './message/errors.js';
export type { HeadersLike, HeaderValue } from './message/headers.js';
export type { TextOptions } from './message/text.js';
export type { AccessLogEntry } from './server/access-log.js';
export { serve } from './server/serve.js';
export type { RequestHandler, ServeOptions } from './server/serve-options.js';
export { ServerRequest } from './server/server-request.js';
export { ServerResponse } from './server/server-response.js';
