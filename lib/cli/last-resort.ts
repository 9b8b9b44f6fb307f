/** Node exits with 1 on a crash, such as a missing binary, and to a script 1 means "false". */
process.on('uncaughtException', (error) => {
  console.error(`fdmode: ${error.message}`);
  process.exit(['run', 'follow'].includes(process.argv[2]!) ? 125 : 2);
});
