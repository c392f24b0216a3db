console.log('entry');
const config = require('./tool.config.cjs');
const inEntry = require('waitwise').dual(async () => 'own', { module: __filename });
console.log(config.bySource, inEntry.sync(), config.byModule);
