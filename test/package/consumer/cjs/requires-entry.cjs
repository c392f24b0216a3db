require('./circular.cjs');

module.exports = require('waitwise').dual(async () => 1, { module: __filename });
