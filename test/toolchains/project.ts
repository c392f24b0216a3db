import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { output, root, run } from '../support/child.js';
import { createConsumer } from '../support/consumer.js';

const here = join(root, 'test/toolchains');
const QUIET = { NO_COLOR: '1', NEXT_TELEMETRY_DISABLED: '1', DENO_NO_UPDATE_CHECK: '1' };

export const tool = (path) => join(here, 'node_modules', path);

/** A project with the packed package installed. It lies below this folder, and so finds the tools. */
export function useProject(files, packages = []) {
  const project = {};
  beforeAll(() => {
    const consumer = createConsumer(join(here, '.cache'));
    consumer.install(consumer.pack(), ...packages);
    consumer.write(files);
    const options = (more) => ({ cwd: consumer.folder, ...more, env: { ...QUIET, ...more?.env } });
    Object.assign(project, consumer, {
      run: (args, more) => run(args, options(more)),
      output: (args, more) => output(args, options(more)),
    });
  });
  afterAll(() => project.remove());
  return project;
}
