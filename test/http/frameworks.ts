// Only compiled, by task-handler.test.js.
import { createServer } from 'node:http';
import { taskHandler } from 'asyncio-ts/http';
import express, { type NextFunction, type Request, type Response } from 'express';
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify';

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
