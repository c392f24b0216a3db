/** Makes a worker's `process` look like that of the thread that started it. */
import { HOST, type Host } from '../../core/host.js';

function warnOnReadingStdin(): void {
  const { get } = Object.getOwnPropertyDescriptor(process, 'stdin') ?? {};
  let stdin: NodeJS.ReadStream | undefined;
  const open = (): NodeJS.ReadStream => {
    const stream = get!.call(process) as NodeJS.ReadStream;
    const read = stream.read.bind(stream);
    stream.read = (size): unknown => {
      stream.read = read;
      process.emitWarning(
        'stdin is empty in a worker. Read it in the calling thread, and pass on its text.',
        'WaitwiseWarning',
      );
      return read(size);
    };
    return stream;
  };
  if (get) Object.defineProperty(process, 'stdin', { get: () => (stdin ??= open()) });
}

export function becomeHost(host: Host): void {
  // The flag can be out of sight, as when the program has removed it from NODE_OPTIONS.
  if (host.isRestricted && process.permission === undefined) {
    throw new Error(
      'the permission model could not be passed on. Give its flags on the command line',
    );
  }
  process.argv = host.argv;
  // Node gives these to a script from text. Under Jest, an ES module may rely on them, as Babel makes it CommonJS.
  for (const name of host.isUnderTest
    ? []
    : ['require', 'module', 'exports', '__filename', '__dirname']) {
    Reflect.deleteProperty(globalThis, name);
  }
  warnOnReadingStdin();
  Reflect.set(globalThis, HOST, host);
}
