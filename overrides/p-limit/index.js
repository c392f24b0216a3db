const pLimit = require('waitwise/p-limit');

module.exports = pLimit;
// Node finds the named exports of a CommonJS module by reading assignments such as this one.
module.exports.limitFunction = pLimit.limitFunction;
