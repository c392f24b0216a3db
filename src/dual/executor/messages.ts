/** What an executor and its workers send each other. */
import type { HostData } from '../../core/host.js';
import { builtin } from '../../core/node.js';
import type { Target } from '../loading/target.js';
import type { Destination } from '../runner/wire/crossing.js';
import type { PackedValue } from '../runner/wire/port-codec.js';

/** For a process it is bytes. Node's own channel would move each typed array into another buffer. */
export type Payload = PackedValue | Uint8Array;

export interface ExecutorTask {
  target: Target;
  to: Destination;
  args: Payload;
  /** The caller wants to know whether the result's copy is lossy. */
  audited: boolean;
}

/** A process also gets what a thread shares with its parent: the directory, and the variables if they have changed. */
export interface Request {
  host: HostData;
  task: ExecutorTask;
  cwd?: string;
  env?: Record<string, string | undefined> | undefined;
}

/** The file descriptor of a pipe to a process. It closes when the parent ends, however that happens. */
export const LIFELINE = 4;

export interface ExecutorReply {
  /** Tells it from what Node or the user's code sends on the same channel. */
  isWaitwiseReply: true;
  ok: boolean;
  outcome: Payload;
  lossy: boolean;
}

export function toPayload(packed: PackedValue, to: Destination): Payload {
  if (to === 'thread') return packed;
  const serializer = new (builtin('v8').Serializer)();
  serializer.writeHeader();
  serializer.writeValue(packed);
  return serializer.releaseBuffer();
}

export function fromPayload(payload: Payload): PackedValue {
  if (!ArrayBuffer.isView(payload)) return payload;
  const deserializer = new (builtin('v8').Deserializer)(payload);
  deserializer.readHeader();
  return deserializer.readValue() as PackedValue;
}
