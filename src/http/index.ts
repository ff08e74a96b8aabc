/// <reference types="node" preserve="true" />
/// <reference lib="es2022.error" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export { HttpError, type HttpErrorOptions, RedirectError } from './errors.js';
export type { HeadersLike, HeaderValue } from './headers.js';
export type { BodySource, RequestOptions } from './plan.js';
export { request } from './request.js';
export { HttpResponse } from './response.js';
export { serve } from './serve.js';
export type { AccessLogEntry, RequestHandler, ServeOptions } from './serve-options.js';
export { ServerRequest } from './server-request.js';
export { ServerResponse } from './server-response.js';
export { taskHandler } from './task-handler.js';
export type { TextOptions } from './text.js';
