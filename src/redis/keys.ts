import { wrongType } from '../core/check.js';

/** The version of the key layout and of what the keys hold. docs/architecture.md describes it. */
export const PREFIX = 'waitwise:v1';

export function escapeChar(char: string): string {
  return `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}`;
}

/** The keys of one limit. They share a hash tag, which users' text cannot end early. */
export function keysFor(key: string, kind: 'sem' | 'rate', parts: string[]): string[] {
  if (typeof key !== 'string' || key === '')
    throw wrongType('key', 'a string that is not empty', key);
  // A lone surrogate has no UTF-8 form, so two different ones would share a key.
  const tag = key.replace(/[%{}\p{Cs}]/gu, escapeChar);
  return parts.map((part) => `${PREFIX}:{${tag}}:${kind}:${part}`);
}
