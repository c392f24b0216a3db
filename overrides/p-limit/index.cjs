module.exports = require('waitwise/p-limit');
