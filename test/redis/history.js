/** Reads what the contenders did, and returns each way in which it breaks a promise. */
export function violationsIn({ events, faults }, { capacity, lease, rate, budget }) {
  const ofType = (type) =>
    events.filter((event) => event.type === type).toSorted((a, b) => a.from - b.from);
  const [holds, starts] = [ofType('hold'), ofType('start')];
  const found = ofType('error').map(({ message }) => `error: ${message}`);

  let inside = [];
  for (const hold of holds) {
    inside = [...inside.filter(({ to }) => to > hold.from), hold];
    const weight = inside.reduce((sum, other) => sum + other.weight, 0);
    if (weight > capacity) found.push(`limit: ${weight} permits were held at ${hold.from}`);
  }

  // A permit that was asked for after another had been granted must have the higher token.
  let [highest, next] = [0, 0];
  for (const hold of holds.toSorted((a, b) => a.askedAt - b.askedAt)) {
    for (; holds[next].from < hold.askedAt; next++) highest = Math.max(highest, holds[next].token);
    if (hold.token <= highest) found.push(`token: ${hold.token} came after ${highest}`);
  }
  if (new Set(holds.map(({ token }) => token)).size < holds.length)
    found.push('token: one was given twice');

  // A start is noted a moment after it is let in, and a frozen process notes it late. So the check
  // is on the sum of several windows, with one window to spare.
  starts.forEach(({ from }, n) => {
    if (starts[n + 4 * rate.limit]?.from < from + 3 * rate.per)
      found.push(`rate: too many starts after ${from}`);
  });

  // What was asked for and started within a span must fit the bucket, by its true cost.
  const spends = ofType('spend');
  for (const { askedAt } of spends) {
    let used = 0;
    const isOver = (spend) =>
      spend.askedAt >= askedAt &&
      (used += spend.used) > budget.burst + ((spend.from - askedAt) * budget.limit) / budget.per;
    if (spends.some(isOver)) found.push(`budget: ${used} tokens were used after ${askedAt}`);
  }

  for (const { name, endedAt } of faults) {
    const resumes = ({ from }) => from > endedAt && from <= endedAt + 2 * lease;
    if (
      ![holds, starts, ...(spends.length > 0 ? [spends] : [])].every((kind) => kind.some(resumes))
    )
      found.push(`liveness: no work for two leases after ${name}`);
  }
  return found;
}
