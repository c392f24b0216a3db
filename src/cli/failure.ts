export const EXIT_CODES = {
  unexpected: 1,
  usage: 2,
  wrongProcess: 3,
  portTaken: 5,
  noSignal: 6,
  unsafeAddress: 7,
  noAnswer: 8,
  noMemory: 9,
  cannotStart: 126,
  noCommand: 127,
  interrupted: 130,
} as const;

/** A failure whose message is all that the user needs. */
export class Failure extends Error {
  readonly exitCode: number;

  constructor(kind: keyof typeof EXIT_CODES, message: string) {
    super(message);
    this.exitCode = EXIT_CODES[kind];
  }
}
