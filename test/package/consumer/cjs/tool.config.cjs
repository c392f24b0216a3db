const { dual } = require('waitwise');
const { byModule } = require('./lib.cjs');

const bySource = dual(async (path) => require('node:path').basename(path).toUpperCase());
module.exports = { bySource: bySource.sync('/x/a'), byModule: byModule.sync('/x/a') };
