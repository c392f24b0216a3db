/** Loads an optional peer dependency when it is first needed. */
import { builtin } from './node.js';
import { ownFile } from './stack.js';

/** `install` names all that `entry` needs. */
export function requirePeer<Module>(name: string, entry: string, install = name): Module {
  const require = builtin('module').createRequire(ownFile()!);
  try {
    require.resolve(name);
  } catch (cause) {
    throw new Error(`${entry} needs the package ${name}. Install it: npm install ${install}`, {
      cause,
    });
  }
  return require(name) as Module;
}
