/** A connection to the inspector of one process. */
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import WebSocket from 'ws';
import { noop } from '../../core/promises.js';
import type { Listener } from '../process/target.js';
import { Channel } from './channel.js';

const CONNECT_MS = 3000;

interface WorkerEvent {
  sessionId: string;
  workerInfo: { workerId: string };
  message: string;
}

/** The path of its WebSocket, or undefined if what listens there is no inspector. */
async function pathAt({ loopback, port }: Listener): Promise<string | undefined> {
  try {
    // No shared agent, which may be set to use a proxy.
    const request = get(`http://${loopback}:${port}/json/list`, {
      agent: false,
      signal: AbortSignal.timeout(CONNECT_MS),
    });
    const [response] = (await once(request.on('error', noop), 'response')) as [IncomingMessage];
    const [{ type, id }] = (await json(response)) as [{ type: string; id: string }];
    return type === 'node' && /^[\w-]+$/.test(id) ? `/${id}` : undefined;
  } catch {
    return undefined;
  }
}

export class RemoteSession {
  readonly listener: Listener;
  /** The channel to the main thread. */
  readonly channel: Channel;
  readonly #socket: WebSocket;

  /** `listener` must be a socket of the process. Gives undefined if it is no inspector, or has closed meanwhile. */
  static async connect(pid: number, listener: Listener): Promise<RemoteSession | undefined> {
    const path = listener.loopback && (await pathAt(listener));
    if (!path) return undefined;
    const socket = new WebSocket(`ws://${listener.loopback}:${listener.port}${path}`, {
      handshakeTimeout: CONNECT_MS,
      perMessageDeflate: false,
      maxPayload: 0,
    });
    const opened = once(socket.on('error', noop), 'open');
    return opened.then(
      () => new RemoteSession(pid, listener, socket),
      () => undefined,
    );
  }

  private constructor(pid: number, listener: Listener, socket: WebSocket) {
    const channel = new Channel(`process ${pid}`, (text) => socket.send(text, noop));
    this.listener = listener;
    this.channel = channel;
    this.#socket = socket;
    socket
      .on('message', (data) => channel.receive(String(data)))
      .once('close', () => channel.close());
    // A process that has finished would wait for us to leave.
    channel.once('NodeRuntime.waitingForDisconnect', () => socket.close());
    channel.request('NodeRuntime.notifyWhenWaitingForDisconnect', { enabled: true }).catch(noop);
  }

  /** A channel to each worker thread that runs now. */
  async workers(): Promise<Channel[]> {
    const { channel } = this;
    const workers = new Map<string, Channel>();
    channel.on('NodeWorker.attachedToWorker', ({ sessionId, workerInfo }: WorkerEvent) => {
      const send = (message: string): void =>
        void channel.request('NodeWorker.sendMessageToWorker', { sessionId, message }).catch(noop);
      workers.set(sessionId, new Channel(`worker thread ${workerInfo.workerId}`, send));
    });
    channel.on('NodeWorker.receivedMessageFromWorker', ({ sessionId, message }: WorkerEvent) =>
      workers.get(sessionId)?.receive(message),
    );
    channel.on('NodeWorker.detachedFromWorker', ({ sessionId }: WorkerEvent) =>
      workers.get(sessionId)?.close(),
    );
    void channel.closed.then(() => workers.forEach((worker) => worker.close()));
    await channel.request('NodeWorker.enable', { waitForDebuggerOnStart: false });
    return [...workers.values()];
  }

  leave(): void {
    this.#socket.terminate();
  }
}
