import base from '../vitest.config.js';

/** Files that spend their time in child processes, threads or servers. */
export const SLOW = [
  'test/{cli,redis}/*.test.ts',
  'test/package/{browser,examples,migrating,recipes,register,toolchains,types}.test.ts',
  'test/debug/{async-stacks,corpus,gallery,output,production}.test.ts',
  'test/dual/runner/caller/*.test.ts',
  'test/dual/loading/same-program.test.ts',
  'test/primitives/shared/threads.test.ts',
  'test/http/{differential,memory}.test.ts',
  'test/transform/differential.test.ts',
];

export default { ...base, test: { ...base.test, include: SLOW } };
