/** Starts the agent in one thread of another process, and calls it. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { LOAD_BUILTIN } from '../../debug/stacks/heap-search.js';
import type { Channel, RemoteObject, RequestOptions } from '../connection/channel.js';
import { Failure } from '../failure.js';
import type { Agent } from './agent.js';

const MOST_TRIES = 2000;

type Method = Exclude<keyof Agent, 'promises' | 'call'>;

/**
 * The script gets a state of its own. From the program's state it takes what must be common: where our code lies,
 * the reader that promise hooks know, and the tracker of awaits.
 */
function startExpression(): string {
  const script = readFileSync(new URL('hangs/agent.cjs', import.meta.url), 'utf8');
  return `((require, key) => {
    const host = globalThis[key] ?? {};
    const own = { marks: [...(host.marks ?? [])], stackReader: host.stackReader, 'await tracking': host['await tracking'] };
    const module = {};
    const options = { filename: 'waitwise agent' };
    require('node:vm').compileFunction(${JSON.stringify(script)}, ['module', 'require', 'process', 'globalThis'], options)(module, require, require('node:process'), { [key]: own });
    return new module.exports.Agent(host);
  })(${LOAD_BUILTIN}, Symbol.for('waitwise.state'))`;
}

export class RemoteAgent {
  readonly channel: Channel;
  readonly #objectId: string;

  static async start(channel: Channel, options: RequestOptions): Promise<RemoteAgent> {
    const params = { expression: startExpression(), includeCommandLineAPI: true, silent: true };
    const { result } = await channel.request<{ result: RemoteObject }>(
      'Runtime.evaluate',
      params,
      options,
    );
    return new RemoteAgent(channel, result.objectId!);
  }

  private constructor(channel: Channel, objectId: string) {
    this.channel = channel;
    this.#objectId = objectId;
  }

  async call<M extends Method>(
    method: M,
    args: Parameters<Agent[M]>,
    signal?: AbortSignal,
    timeoutMs?: number,
  ): Promise<Exclude<ReturnType<Agent[M]>, 'again'>> {
    const body = `return this.call(...${JSON.stringify([method, ...args])});`;
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const { value } = await this.#run(body, true, { signal, timeoutMs });
      if (value !== 'again') return value as never;
      await sleep(1, undefined, { signal });
    }
    throw new Failure('noAnswer', 'the process was never at a point where it is safe to look.');
  }

  /** The inspector's id of the list of promises. */
  async promisesId(): Promise<string> {
    return (await this.#run('return this.promises;', false)).objectId!;
  }

  async #run(
    body: string,
    returnByValue: boolean,
    options?: RequestOptions,
  ): Promise<RemoteObject> {
    const params = {
      objectId: this.#objectId,
      functionDeclaration: `function () { ${body} }`,
      returnByValue,
      silent: true,
    };
    return (
      await this.channel.request<{ result: RemoteObject }>(
        'Runtime.callFunctionOn',
        params,
        options,
      )
    ).result;
  }
}
