import fc from 'fast-check';
import { expect, test } from 'vitest';
import { propertyRuns } from '../support/async-tools.js';
import { compile, compilesWithoutTwins, outcomeOf } from '../support/inline.js';
import { programFrom, worldOf } from '../support/programs.js';

const programs = fc
  .infiniteStream(fc.noBias(fc.nat()))
  .map((numbers) => programFrom((below) => numbers.next().value % below));

/** V8 words a TypeError by the code that it finds at that place. */
const comparable = ({ value, error }) => ({
  value,
  error: error instanceof TypeError ? 'TypeError' : error,
});

test('a random program gives the same result, error and effects in both modes, or is refused', async () => {
  const counts = { agreed: 0, refused: 0, unreadable: 0 };
  const property = fc.asyncProperty(fc.noShrink(programs), async (source) => {
    if (!compilesWithoutTwins(source)) return void counts.unreadable++;
    const built = await outcomeOf(() => compile(source));
    const run = async (sync) => {
      const trace = [];
      const { program } = built.value(worldOf(trace));
      return { ...comparable(await outcomeOf(() => program(3, { sync }))), trace };
    };
    const blocked = built.error ? built : await run(true);
    // The only thing in these programs that has no sync twin.
    if (/return await/.test(blocked.error?.message)) return void counts.refused++;
    expect(built.error).toBeUndefined();
    expect(blocked).toEqual(await run(false));
    counts.agreed++;
  });
  await fc.assert(property, propertyRuns(500));
  expect(counts.refused).toBeLessThan(counts.agreed / 20);
  expect(counts.unreadable).toBeLessThan(counts.agreed / 100);
});
