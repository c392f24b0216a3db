import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { dual } from 'waitwise';
import { byModule } from './lib';

test('the source form', () => {
  expect(
    dual(async (path: string) => (await import('node:path')).basename(path)).sync('/x/a'),
  ).toBe('a');
  expect(() => dual(async () => basename('/x/a'), { module: import.meta }).sync()).toThrow(
    'uses "basename"',
  );
});

test('the module form', () => {
  expect(byModule('/x/a', { sync: true })).toBe('a');
});
