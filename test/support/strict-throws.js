// Vitest's `toThrow('text')` passes when `undefined` is thrown, which is just what a fault that
// loses an error would give. So that counts as an error with another text.
import { chai } from 'vitest';

const orLost = (thrown) => thrown || new Error('(lost)');

const strictly = (fn) => () => {
  try {
    fn();
  } catch (error) {
    throw orLost(error);
  }
};

chai.Assertion.overwriteMethod(
  'toThrow',
  (toThrow) =>
    function (...args) {
      const { flag } = chai.util;
      const subject = flag(this, 'object');
      if (flag(this, 'promise') === 'rejects') flag(this, 'object', orLost(subject));
      else if (typeof subject === 'function') flag(this, 'object', strictly(subject));
      return toThrow.apply(this, args);
    },
);
