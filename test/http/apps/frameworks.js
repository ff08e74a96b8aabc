// The same app in each framework. Every GET and POST goes to `route(path)`, whose result is sent as text.
import 'reflect-metadata';
import { createServer } from 'node:http';
import { createAdaptorServer } from '@hono/node-server';
import { All, Controller, Module, Req } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';

async function fastify(install, route, log) {
  const stream = { write: (line) => log(JSON.parse(line).err?.message) };
  const app = install(Fastify({ logger: { level: 'error', stream } })).all('/*', async ({ url }) => route(url));
  return (await app.ready()).server;
}

/** Decorators are applied by hand, since this is JavaScript. */
async function nest(adapters, middleware, route, log) {
  class Routes {
    async handle({ url }) {
      return route(url);
    }
  }
  class App {}
  Req()(Routes.prototype, 'handle', 0);
  All('*')(Routes.prototype, 'handle', Object.getOwnPropertyDescriptor(Routes.prototype, 'handle'));
  Controller()(Routes);
  Module({ controllers: [Routes] })(App);
  const app = await NestFactory.create(App, ...adapters, { logger: { log() {}, warn() {}, error: log } });
  await app.useGlobalInterceptors(middleware).init();
  await app.getHttpAdapter().getInstance().ready?.();
  return app.getHttpServer();
}

/** Each gives a server that is not yet listening. What a framework does not log to `console.error` goes to `log`. */
export const frameworks = {
  Express: (middleware, route) =>
    createServer(
      express().use(middleware, express.json(), async ({ url }, response) => response.send(await route(url))),
    ),
  'Fastify, as a plugin': (middleware, ...rest) => fastify((app) => app.register(middleware), ...rest),
  'Fastify, as a hook': (middleware, ...rest) => fastify((app) => app.addHook('onRequest', middleware), ...rest),
  Koa: (middleware, route) =>
    createServer(
      new Koa()
        .use(middleware)
        .use(async (context) => (context.body = await route(context.url)))
        .callback(),
    ),
  Hono(middleware, route) {
    const app = new Hono().use(middleware).all('*', async (context) => context.text(await route(context.req.path)));
    return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false });
  },
  'NestJS on Express': (...args) => nest([], ...args),
  'NestJS on Fastify': (...args) => nest([new FastifyAdapter()], ...args),
};
