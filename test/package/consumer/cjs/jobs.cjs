void require('../jobs.cjs')(require('waitwise'), require('waitwise/debug'));
