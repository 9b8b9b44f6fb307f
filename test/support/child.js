// Runs the function that a test sent, and leaves its result in a file: stdio may be under test.
const fs = require('node:fs');

const [source, resultFile] = process.argv.slice(2);

/** What the function may use. The package is loaded only if it asks, and only then. */
const scope = {
  fs,
  require,
  get fdmode() {
    return require('fdmode');
  },
  get audit() {
    return require('fdmode/audit');
  },
  get handle() {
    return require('fdmode/handle');
  },
  failureOf(action) {
    try {
      action();
    } catch (error) {
      return error.code ?? error.name;
    }
  },
  /** Opens /dev/null until no descriptor is left. Returns a function that undoes it. */
  exhaust() {
    const taken = [];
    while (!scope.failureOf(() => taken.push(fs.openSync('/dev/null', 'w'))));
    return () => taken.forEach((fd) => fs.closeSync(fd));
  },
};

const result = new Function('require', `return ${source}`)(require);
Promise.resolve(result(scope, JSON.parse(process.env.TEST_INPUT))).then((value) =>
  fs.writeFileSync(resultFile, JSON.stringify({ value })),
);
