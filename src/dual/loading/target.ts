import type { Identity } from '../../core/host.js';

/** Where another thread finds a function or class. */
export type Target = { readonly label: string } & (
  | {
      readonly by: 'source';
      readonly source: string;
      readonly file: string;
      readonly fix: string;
    }
  | {
      readonly by: 'module';
      readonly url: string;
      readonly identity: Identity;
      /** How many functions the module's top-level code has made in the calling thread. */
      readonly count: number;
      /** A test runner has rewritten the caller's copy, so sources cannot be compared. */
      readonly rewritten: boolean;
    }
  | {
      readonly by: 'export';
      readonly specifier: string;
      readonly file: string;
      readonly name: string;
    }
);
