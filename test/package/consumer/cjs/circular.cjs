console.log('entry');
try {
  require('./requires-entry.cjs').sync();
} catch (error) {
  console.log(error.message);
}
