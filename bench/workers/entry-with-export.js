// An entry script that a module could import, which a sync runner must guard against.
export const measured = await import('../measure.js');
