/** The command line of `waitwise`. */
import { messageOf } from '../core/errors.js';
import { plain, quote } from '../core/text.js';
import { usage } from './arguments.js';
import { closeLateInspectors } from './connection/opening.js';
import { EXIT_CODES, Failure } from './failure.js';
import { inspectCommand } from './inspect/command.js';
import { runCommand } from './run/command.js';

const HELP = `Usage: waitwise inspect PID [options]
       waitwise run [options] -- COMMAND

inspect shows where the async functions of any running Node process wait, the line that blocks its
event loop, and what keeps it alive. The process needs no set-up, and need not have loaded waitwise.

  --deep         Take a heap snapshot: exact, but slower, and it needs much memory
  --all          Also list the stacks that lie wholly in Node or in dependencies
  --json         Print the report as JSON
  --port N       The port of its inspector, if its flags do not tell; the default is 9229
  --for SECONDS  Turn waitwise's debugging on for that long, and show what it finds
  --trace FILE   Write a timeline of that time for Perfetto; without --for, of 5 seconds
  --mermaid      Print which primitive waits for which as a Mermaid diagram

It opens the inspector of that process with SIGUSR1, on loopback only, and closes it again. While it is
open, any user of this machine can run code in that process. The process pauses while its heap is
searched. Exit codes: 1 other failure, 2 bad arguments, 3 wrong process, 5 port taken, 6 SIGUSR1
disabled, 7 inspector not safe to open, 8 no answer, 9 too little memory, 130 interrupted.

run starts a command, and follows every Node process below it. It names the await behind a silent
exit. On Ctrl-C or SIGTERM, it shows where each process waits, and which lines keep it alive. It exits
as the command does.

  --after SECONDS  Also report functions that have not resumed for that long
  --all            Also list the stacks that lie wholly in Node or in dependencies`;

function wantsHelp([command, ...args]: string[]): boolean {
  // The rest of the arguments of `run` are its command's.
  const own = command === 'run' ? args.slice(0, 1) : [command ?? '--help', ...args];
  return own.includes('--help') || own.includes('-h');
}

async function dispatch(words: string[]): Promise<number> {
  const [command, ...args] = words;
  if (wantsHelp(words)) console.log(HELP);
  else if (command === 'run') return runCommand(args);
  else if (command === 'close-when-it-opens') await closeLateInspectors(args[0]!);
  // Its options may also come before its name.
  else if (words.includes('inspect'))
    return inspectCommand(words.toSpliced(words.indexOf('inspect'), 1));
  else throw usage(`there is no command ${quote(command!)}`);
  return 0;
}

/** Returns the exit code. */
export async function main(args: string[]): Promise<number> {
  try {
    return await dispatch(args);
  } catch (error) {
    console.error(`waitwise: ${plain(messageOf(error))}`);
    return error instanceof Failure ? error.exitCode : EXIT_CODES.unexpected;
  }
}
