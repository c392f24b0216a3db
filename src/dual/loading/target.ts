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
      /** A tool such as Babel has rewritten the caller's copy, so sources cannot be compared. */
      readonly isRewritten: boolean;
      /** What to add to an error about it. */
      readonly fix: string;
    }
  | {
      readonly by: 'export';
      readonly specifier: string;
      readonly file: string;
      /** The export, and the members on the way from it. */
      readonly path: readonly string[];
      /** What is there is to be read, and not called. */
      readonly isValue: boolean;
    }
);
