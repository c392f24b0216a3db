import { builtin } from '../core/node.js';

/**
 * `call` is `redis.call`, except that it names a command that an ACL forbids, as Redis does not.
 *
 * Redis that is out of memory refuses a script's write only if it is the first one, and could add data.
 * `failIfFull` is such a write, which changes nothing.
 */
const PRELUDE = `
local function call(...)
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if string.find(reply.err, "can't run this command") or string.find(reply.err, 'no permissions to run') then
    error('NOPERM the user needs the ACL right +' .. string.lower((...)) .. ', to run ' .. (...), 0)
  end
  -- It fails again, in the form that the client knows from this version of Redis.
  return redis.call(...)
end

local function failIfFull(sortedSet) call('ZADD', sortedSet, 'XX', 0, '') end
`;

export class Script {
  readonly source: string;
  #sha: string | undefined;

  constructor(body: string) {
    this.source = PRELUDE + body;
  }

  get sha(): string {
    return (this.#sha ??= builtin('crypto').createHash('sha1').update(this.source).digest('hex'));
  }
}
