import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { output, root } from '../support/child.js';
import { createConsumer } from '../support/consumer.js';

// npm installs all development tools to build it, which is slow. CI asks for it.
test.runIf(process.env.WAITWISE_TEST_ALL)(
  'a git URL installs, and does the three jobs',
  { timeout: 600_000 },
  async () => {
    const consumer = createConsumer();
    onTestFinished(consumer.remove);
    const repository = join(consumer.base, 'repository');
    const git = (cwd, ...args) =>
      execFileSync('git', args, { cwd, encoding: 'utf8', stdio: 'pipe' });
    for (const file of git(
      root,
      'ls-files',
      '-z',
      '--cached',
      '--others',
      '--exclude-standard',
    ).split('\0')) {
      if (file !== '' && existsSync(join(root, file)))
        cpSync(join(root, file), join(repository, file));
    }
    git(repository, 'init');
    git(repository, 'add', '.');
    git(
      repository,
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      'commit',
      '-m',
      'test',
    );
    consumer.install(`git+${pathToFileURL(repository)}`);
    for (const file of ['esm/jobs.js', 'cjs/jobs.cjs'])
      expect(await output([file], { cwd: consumer.folder })).toBe('2 /a/b/c true true');
  },
);
