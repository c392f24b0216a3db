const { basename } = require('node:path');
const { dual } = require('waitwise');

exports.byModule = dual(async (path) => basename(path), { module: __filename });
