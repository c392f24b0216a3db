import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { output, root, run } from '../support/child.js';
import { createConsumer } from '../support/consumer.js';
import { pnpm } from './managers.js';

/** A user's project, and the URL of a repository that holds our working tree. */
function withRepository() {
  const consumer = createConsumer();
  onTestFinished(consumer.remove);
  const repository = join(consumer.base, 'repository');
  const git = (cwd, ...args) => execFileSync('git', args, { cwd, encoding: 'utf8', stdio: 'pipe' });
  const files = git(root, 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0')) {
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
  return { ...consumer, url: `git+${pathToFileURL(repository)}` };
}

async function doesTheThreeJobs(cwd) {
  for (const file of ['esm/jobs.js', 'cjs/jobs.cjs'])
    expect(await output([file], { cwd })).toBe('2 /a/b/c true true');
}

// Each of these installs all development tools, to build the package.
test('a git URL installs, and does the three jobs', { timeout: 600_000 }, async () => {
  const { install, url, folder } = withRepository();
  install(url);
  await doesTheThreeJobs(folder);
});

test(
  'pnpm installs it once the entry that it prints is allowed',
  { timeout: 600_000 },
  async () => {
    const { write, url, folder: cwd } = withRepository();
    const { stdout, stderr } = await run(pnpm('add', url), { cwd });
    const [entry] = /"waitwise@.*": true/.exec(stdout + stderr);
    write({ 'pnpm-workspace.yaml': `allowBuilds:\n  ${entry}\n` });
    await output(pnpm('add', url), { cwd });
    await doesTheThreeJobs(cwd);
  },
);
