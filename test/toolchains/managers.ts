// The package managers, at the versions in this folder's lock file. Each value is a list of commands for Node.
import { tool } from './project.js';

const QUIET = ['--prefer-offline', '--no-audit', '--no-fund', '--no-update-notifier'];
const npmOf = (name) => (command) => [tool(`${name}/bin/npm-cli.js`), command, ...QUIET];

const stepsOf = (npm, ...afterUpdate) => ({
  install: [npm('install')],
  update: ['install', ...afterUpdate].map(npm),
  fresh: [npm('ci')],
});

export const pnpm = (...args) => [
  tool('pnpm/bin/pnpm.mjs'),
  ...args,
  '--prefer-offline',
  '--config.update-notifier=false',
];

export const MANAGERS = {
  'npm 10': stepsOf(npmOf('npm-10')),
  'npm 11': stepsOf(npmOf('npm-11'), 'dedupe'),
  pnpm: {
    install: [pnpm('install')],
    update: [pnpm('install', '--no-frozen-lockfile')],
    fresh: [pnpm('install', '--frozen-lockfile')],
  },
};
