import base from '../../vitest.config.js';

// Only tests that run the source in this process can see a mutant, and only quick ones are worth it.
export default {
  ...base,
  test: {
    include: ['test/rules.test.ts', 'test/{core,primitives,mapping,queues,tasks}/**/*.test.ts'],
    setupFiles: base.test.setupFiles,
    testNamePattern:
      /^(?!.*(long line|100,000|million|exits at once|all who share|four threads|the runner|blocked thread|unhandled rejection, but))/,
    testTimeout: 2000,
    isolate: false,
  },
};
