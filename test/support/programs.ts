// Writes random async functions. All that they call logs as it starts, so one order of effects is right.
import { dual } from 'waitwise';

const BINARY = '+ - * / % ** & | ^ << >> >>> < > <= >= == != === !== && || ?? ,'.split(' ');
const ASSIGNMENTS = '= += -= *= **= ||= &&= ??= |= >>='.split(' ');

/** The globals of a program, which write to `trace`. */
export function worldOf(trace) {
  const log = (...values) => (trace.push(values), values[0]);
  const pair = (sync) =>
    dual({
      sync,
      async: async function (...args) {
        return sync.apply(this, args);
      },
    });
  const read = pair((...values) => (log('read', ...values), values[0]));
  const method = pair(function (value) {
    log('method', this?.id, value);
    return value;
  });
  const box = {
    id: 'box',
    method,
    plain(value) {
      return log(value, this?.id);
    },
    itself() {
      return log('itself', this?.id) && this;
    },
    get inner() {
      return log('inner') && { id: 'inner', method, plain: box.plain };
    },
  };
  const fail = pair((value) => {
    throw new RangeError(log(`failed ${String(value)}`));
  });
  const open = (id) => id && { [Symbol.asyncDispose]: pair(() => void log('closed', id)) };
  return { log, read, box, fail, open, nothing: undefined };
}

/** `random(n)` gives an integer below n. */
export function programFrom(random) {
  const pick = (choices) => choices[random(choices.length)];
  let names = 0;
  const end = () => pick([';', '\n', ' // é\n', ';\n']);
  const gap = () => pick([' ', ' ', ' /* await 😀 */ ', '\n']);
  const leaf = () =>
    pick([
      '0',
      '1',
      '2',
      'a',
      'b',
      'größe',
      '"😀"',
      'null',
      'arguments[0]',
      'this.#count',
      'this.id',
      '`await`',
      '/await/.source',
    ]);

  const call = (depth) => {
    const x = () => expression(depth);
    const forms = [
      () => `read(${x()})`,
      () => `read(${x()}, ...[${x()}])`,
      () => `read<number>(${x()})`,
      () => `log(${x()})`,
      () => `fail(${x()})`,
      () => `read\`é\${${x()}}\``,
      () => `box.method\`a\``,
      () =>
        `${pick(['box', 'box.inner', 'box.itself()', '(await read(0), box)', 'box!'])}.${pick(['method', 'plain'])}(${x()})`,
      () => `box[await read(${pick(['"method"', '"plain"'])})](${x()})`,
      () =>
        `(${pick(['box.method', 'box?.method', '0, box.method', 'box.plain as any', 'a ? read : log'])})(${x()})`,
      () => {
        const dot = () => pick(['.', '?.', '!.', ' /* ?. */ ?.']);
        const link = () =>
          pick([
            `${dot()}inner`,
            `${dot()}itself()`,
            `${dot()}itself?.()`,
            `${dot()}absent?.()`,
            `${dot()}absent`,
            '?.["inner"]',
          ]);
        const links = Array.from({ length: random(3) }, link).join('');
        return `${pick(['box', 'box', 'nothing'])}${links}${dot()}${pick(['method', 'plain', 'absent'])}${pick(['', '?.'])}(${x()})`;
      },
      () => `${pick(['read', 'nothing'])}?.(${x()})`,
      () =>
        `${pick(['this.#own', 'this?.#own', 'super.inherited', 'box.method.call', 'read.async'])}(${x()})`,
      () => `read(${x()}, { sync: ${pick([true, false])} })`,
    ];
    return pick(forms)();
  };

  const promised = (depth) => {
    const one = () => `${pick(['read', 'read', 'fail', 'log', 'box.method'])}(${leaf()})`;
    return pick([
      ...Array(8).fill(() => call(depth)),
      () => `(${expression(depth)} ? ${call(depth)} : ${call(depth)})`,
      () => `(${leaf()} ${pick(['&&', '||', '??', ','])} ${call(depth)})`,
      () => `(${call(depth)} ${pick(['as', 'satisfies'])} unknown)`,
      () => `Promise.${pick(['all', 'allSettled'])}([${one()}, ${leaf()}, ${one()},])`,
      () =>
        `Promise.all([a, b].map(${pick(['read', 'fail', `x => ${one()}`, 'async (x: any): Promise<any> => await read(x)', 'async function (x) { log(x); return fail(x) }'])}))`,
      () => leaf(),
    ])();
  };

  function expression(depth) {
    if (depth === 0) return leaf();
    const x = () => expression(depth - 1);
    const awaited = () => `await${gap()}${promised(depth - 1)}`;
    const operator = pick(BINARY);
    return pick([
      leaf,
      awaited,
      awaited,
      () => `(${operator === '**' ? `(${awaited()})` : awaited()} ${operator} ${awaited()})`,
      () => `(${awaited()} ? ${x()} : ${x()})`,
      () => `${pick(['!', '- ', '~', 'typeof ', 'void ', 'await '])}${awaited()}`,
      () => `(${pick(['a', 'b'])} ${pick(ASSIGNMENTS)} ${x()})`,
      () => `(${awaited()} ${pick(['in box', 'instanceof Object'])})`,
      () => `[${x()}, ...[${x()}]].length`,
      () => `({ [${x()}]: ${x()} }).k`,
      () => `\`\${${x()}}é\``,
      () => `new Array(0, ${x()})[1]`,
      () => `(await (async () => { ${statement(depth - 1, {})} })())`,
      () => `(class { static [${x()}] = 1; static f() { return log("static") } }).f()`,
    ])();
  }

  function statement(depth, { label, isLoop }) {
    const x = () => expression(depth);
    const block = (inner = { label, isLoop }) =>
      `{${Array.from({ length: random(3) }, () => statement(depth - 1, inner)).join('')}}`;
    const loop = (head) => {
      const own = `l${names++}`;
      return `${own}: ${head} ${block({ label: own, isLoop: true })}`;
    };
    const simple = [
      () => `log(${x()})${end()}`,
      () => `await ${promised(depth)}${end()}`,
      () => `await b++\n[log(1)].length${end()}`,
      () => `await b--\n(log)(2)${end()}`,
      () => `a = ${x()}${end()}`,
      () => `if (${x()}) return ${pick([x, () => promised(depth)])()}${end()}`,
      () => `if (${x()}) return(box).method(1), read(2)${end()}`,
      () => `if (${x()}) throw new RangeError(String(${x()}))${end()}`,
      () =>
        isLoop
          ? `if (${x()}) ${pick(['break', 'continue'])}${pick(['', ` ${label}`])}${end()}`
          : ';',
    ];
    if (depth === 0) return pick(simple)();
    const items = () => pick([`[${x()}, 2]`, 'count(2)', '[1, 2].map(async (n) => n)']);
    return pick([
      ...simple,
      () => `if (${x()}) ${block()} else ${block()}`,
      () =>
        `try ${block()} catch ${pick(['{', '(error) { log(error.name);', '({ name, k = await read(3) }) {'])} ${block()} }`,
      () => `try ${block()} ${pick(['', `catch ${block()}`])} finally ${block()}`,
      () => loop(`for (let i = await read(0); await read(i < 2); i += await read(1))`),
      () => loop(`for ${pick(['await ', 'await/**/'])}(const item of ${items()})`),
      () => loop(`for (const key in await read({ k: 1 }))`),
      () => loop(`for ${pick(['', 'await'])} (await using r of [open(1), open(0)])`),
      () => `do ${block()} while (await read(false))${end()}`,
      () => `switch (${x()}) { case [${x()}][0]: ${block()} default: ${block()} }`,
      () =>
        `{ const { k = ${x()}, ...rest } = await read({ j: 1 }), [first = ${x()}] = []; log(k, rest, first) }`,
      () =>
        `{ const ${pick(['read = log', '$sync = 1', 'Promise = { all: log, allSettled: log, x: 0 }'])}; log(await read(1)); if (nothing) await Promise.all([]) }`,
      () => `{ await using r: any = open(${random(2)}), s = await open(2)${end()} ${block()} }`,
    ])();
  }

  const body = Array.from({ length: 1 + random(4) }, () => statement(2, {})).join('');
  return `
    const count = dual.inline(async function* (to: number) {
      try { for (let n = 0; n < to; n++) yield read(n) } finally { await read('counted') }
    })
    class Base { inherited(value: unknown) { return log(value, this.id) } }
    class Program extends Base {
      id = 'program'; #count = 7; #own = box.method
      make() { return dual.inline(async <T,>(a: T, b = 1, größe = "ü"): Promise<unknown> => { ${body} }) }
    }
    export const program = new Program().make(5)`;
}
