import { expect, test } from 'vitest';
import fc from 'fast-check';
import { Heap, rankOf } from '../../../src/core/waiting/heap.js';
import { Linked } from '../../../src/core/waiting/line.js';
import { propertyRuns, range } from '../../support/async-tools.js';

test('a heap agrees with a sorted array through pushes, removals and reranks', () => {
  const step = fc.tuple(
    fc.constantFrom('push', 'push', 'push', 'pop', 'remove', 'rerank'),
    fc.nat(),
    fc.nat(5),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 300, size: 'max' }), (steps) => {
      const heap = new Heap();
      const model = [];
      const sorted = () => model.toSorted((a, b) => a.rank - b.rank);
      for (const [kind, pick, rank] of steps) {
        const chosen = kind === 'pop' ? sorted()[0] : model[pick % model.length];
        if (kind === 'push') {
          model.push({ member: new Linked(), rank });
          heap.push(model.at(-1).member, rank);
        } else if (chosen && kind === 'rerank') heap.rerank(chosen.member, (chosen.rank = rank));
        else if (chosen) heap.remove(model.splice(model.indexOf(chosen), 1)[0].member);
        expect(heap.peek()).toBe(sorted()[0]?.member);
      }
      const members = [...heap];
      expect(
        members.length === model.length && model.every(({ member }) => members.includes(member)),
      ).toBe(true);
    }),
    propertyRuns(100),
  );
});

test('a large heap works again after it was emptied', () => {
  const heap = new Heap();
  for (const size of [3000, 3000, 5]) {
    for (const i of range(size))
      heap.push(Object.assign(new Linked(), { rank: (i * 7) % size }), (i * 7) % size);
    const ranks = range(size).map(() => {
      const head = heap.peek();
      heap.remove(head);
      return head.rank;
    });
    expect(ranks).toEqual(range(size));
  }
});

test('no priority goes before every number', () => {
  expect(rankOf(undefined)).toBeLessThan(rankOf(-Infinity));
  expect(rankOf(-Infinity)).toBeLessThan(rankOf(-1e300));
  expect(() => rankOf(NaN)).toThrow(new RangeError('priority must be a number, got NaN'));
});

test('a heap that has given back its room works on', () => {
  const heap = new Heap();
  for (const count of [2000, 10]) {
    const members = range(count).map(() => new Linked());
    members.forEach((member, i) => heap.push(member, -i));
    for (const member of members.toReversed()) {
      expect(heap.peek()).toBe(member);
      heap.remove(member);
    }
    expect([heap.peek(), members[0].index]).toEqual([undefined, -1]);
  }
});
