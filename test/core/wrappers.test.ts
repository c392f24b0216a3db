import { promisify } from 'node:util';
import 'reflect-metadata';
import { applyDecorators, Controller, Get, HttpCode, Module, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { describe, expect, onTestFinished, test } from 'vitest';
import { dual, RateLimiter, Semaphore, SharedMutex } from 'waitwise';
import { watch } from 'waitwise/debug';

const wrappers = {
  'Semaphore.wrap': (fn) => new Semaphore(1).wrap(fn),
  'SharedMutex.wrap': (fn) => new SharedMutex().wrap(fn),
  'RateLimiter.wrap': (fn) => new RateLimiter({ limit: 9, per: 1 }).wrap(fn),
  watch,
  dual,
  'a dual pair': (fn) => dual({ sync() {}, async: fn }),
};

describe.each(Object.entries(wrappers))('%s', (_, wrap) => {
  test.each([
    ['plain', () => (a, b) => a + b],
    ['async', () => async (a, b) => a + b],
    [
      'async generator',
      () =>
        async function* (a, b) {
          yield a + b;
        },
    ],
  ])('keeps the properties, length and metadata of a %s function', (_kind, make) => {
    const [fn, symbol] = [make(), Symbol('s')];
    let calls = 0;
    Reflect.defineMetadata('guards', ['deny'], fn);
    Object.defineProperties(Object.assign(fn, { schema: 'user', [symbol]: 1 }), {
      calls: { get: () => calls },
    });
    const wrapped = wrap(Object.freeze(fn));
    calls++;
    expect([wrapped.schema, wrapped[symbol], wrapped.calls, wrapped.length]).toEqual([
      'user',
      1,
      1,
      2,
    ]);
    expect(Reflect.getOwnMetadata('guards', wrapped)).toEqual(['deny']);
  });
});

test('a method of a dual class keeps its metadata, and the class its own', () => {
  class Real {
    method() {}
  }
  Reflect.defineMetadata('path', '/a', Real.prototype.method);
  Reflect.defineMetadata('path', '/b', Real);
  const Class = dual.class(Real);
  expect([new Class().method, Class].map((target) => Reflect.getMetadata('path', target))).toEqual([
    '/a',
    '/b',
  ]);
});

test('wrap offers no way round its limit, and dual keeps its own members', () => {
  const fn = Object.assign(() => 1, { [promisify.custom]: () => {}, map: 'mine' });
  const { wrap } = new Semaphore(1);
  expect([wrap(fn)[promisify.custom], wrap(dual(fn)).sync, wrap(dual(fn)).map]).toEqual(
    Array(3).fill(undefined),
  );
  expect([dual(fn).map([0]), watch(dual(fn)).sync()]).toEqual([[1], 1]);
});

test('watch and dual are standard decorators', async () => {
  const context = { kind: 'method', name: 'load', addInitializer() {} };
  expect(await Promise.all([watch, dual].map((wrap) => wrap(async () => 1, context)()))).toEqual([
    1, 1,
  ]);
});

const orders = (list) =>
  list.length === 0
    ? [[]]
    : list.flatMap((first) =>
        orders(list.filter((other) => other !== first)).map((rest) => [first, ...rest]),
      );

test('a NestJS route keeps its guard, status and limit, in every order of decorators', async () => {
  const db = new Semaphore(1);
  const guard = {
    canActivate: (context) => context.switchToHttp().getRequest().query.key === 'ok',
  };
  const asDual = (_target, _key, descriptor) => ({ ...descriptor, value: dual(descriptor.value) });
  const routes = orders(['route', db.wrap, watch, asDual, UseGuards(guard)]);
  routes.push([applyDecorators(UseGuards(guard), db.wrap), 'route']);

  class Api {}
  routes.forEach((decorators, n) => {
    const route = applyDecorators(Get(`r${n}`), HttpCode(202));
    const descriptor = {
      value: async () => `free: ${db.available}`,
      configurable: true,
      writable: true,
    };
    // This is what TypeScript emits for `experimentalDecorators`.
    const all = decorators.map((decorator) => (decorator === 'route' ? route : decorator));
    Object.defineProperty(
      Api.prototype,
      `r${n}`,
      Reflect.decorate(all, Api.prototype, `r${n}`, descriptor),
    );
  });
  class App {}
  Controller()(Api);
  Module({ controllers: [Api] })(App);
  const app = await NestFactory.create(App, { logger: false, forceCloseConnections: true });
  onTestFinished(() => app.close());
  await app.listen(0, '127.0.0.1');

  const base = await app.getUrl();
  for (const n of routes.keys()) {
    const denied = await fetch(`${base}/r${n}`);
    const allowed = await fetch(`${base}/r${n}?key=ok`);
    expect([n, denied.status, allowed.status, await allowed.text()]).toEqual([
      n,
      403,
      202,
      'free: 0',
    ]);
  }
});

test('a promise in the place of a function is named as one', () => {
  for (const wrap of [new Semaphore(1).wrap, watch, dual])
    expect(() => wrap(Promise.resolve())).toThrow('must be a function, got a promise');
});
