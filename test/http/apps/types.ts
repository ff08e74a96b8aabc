// Only compiled, by task-handler.test.js.
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { serve } from '@hono/node-server';
import type { INestApplication } from '@nestjs/common';
import { serveGracefully, taskHandler, taskMiddleware } from 'asyncio-ts/http';
import express, { type NextFunction, type Request, type Response } from 'express';
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';

const echo = taskHandler(async (request, response) => response.end(request.url));
createServer(echo);
createServer(taskHandler(async (request, response) => response.end(request.url)));

const middleware = taskHandler(async (_: Request, __: Response, next: NextFunction) => next('route'));
const route = taskHandler(async (request: Request, response: Response) => response.json(request.params));
express().use(middleware).get('/', middleware, route).get('/', echo);

const hook = taskHandler(async (request: FastifyRequest, reply: FastifyReply) => reply.header('ip', request.ip));
Fastify()
  .addHook('onRequest', hook)
  .get(
    '/',
    { preHandler: hook },
    taskHandler(async () => 'constant'),
  )
  .get(
    '/',
    taskHandler(async (request: FastifyRequest) => request.ip),
  )
  .get<{ Params: { name: string } }>(
    '/:name',
    taskHandler(async (request) => request.params.name),
  );

// @ts-expect-error Fastify does not give Node's own objects.
Fastify().get('/', echo);

const tasks = taskMiddleware({ deadline: 1000 });
await serveGracefully(express().use(tasks).get('/', tasks, route).listen(0));
await serveGracefully(Fastify().register(tasks).addHook('onRequest', tasks).server);
await serveGracefully(new Koa().use(tasks).listen(0));
await serveGracefully(serve(new Hono().use(tasks).use('/api/*', tasks)));
await serveGracefully(createSecureServer(), { port: 0 });
declare const nest: INestApplication;
await serveGracefully(nest.useGlobalInterceptors(tasks).getHttpServer());
