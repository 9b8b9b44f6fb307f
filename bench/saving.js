const { inNode, project } = require('./measure');

/**
 * The longest time for which the event loop stands while 64 MB are saved over as many. `content` is
 * one buffer, or one string.
 */
const longestPause = (save, content) => () =>
  inNode(
    async (save, content, file) => {
      const fs = require('node:fs');
      const bytes = Buffer.alloc(64e6, 'line\n');
      const data = content === 'string' ? bytes.toString() : bytes;
      const modules = {
        ...require('fdmode/handle'),
        writeFileAtomic: require('write-file-atomic'),
        setImmediate: require('node:timers/promises').setImmediate,
      };
      const run = new Function(`return ${save}`)();
      // A small save first, so that neither contender is timed while V8 compiles it.
      fs.writeFileSync(file, '');
      await run(modules, file, data.slice(0, 10));
      fs.writeFileSync(file, bytes, { flush: true });

      let [longest, last] = [0, performance.now()];
      const tick = () => {
        longest = Math.max(longest, performance.now() - last);
        last = performance.now();
      };
      const timer = setInterval(tick, 1);
      await run(modules, file, data);
      tick();
      clearInterval(timer);
      fs.rmSync(file);
      return longest;
    },
    [`${save}`, content, `${project}/saved`],
  );

const inPieces = ({ withOutput, setImmediate }, file, data) =>
  withOutput(
    file,
    async (out) => {
      for (let at = 0; at < data.length; at += 1 << 18) {
        out.write(
          typeof data === 'string'
            ? data.slice(at, at + (1 << 18))
            : data.subarray(at, at + (1 << 18)),
        );
        await setImmediate();
      }
    },
    { atomic: true },
  );
const atOnce = ({ withOutput }, file, data) =>
  withOutput(file, async (out) => out.write(data), { atomic: true });
const peer = ({ writeFileAtomic }, file, data) => writeFileAtomic(file, data);

module.exports = ['string', 'buffer'].map((content) => ({
  title: `saving: the longest pause, for a ${content} of 64 MB`,
  unit: 'ms',
  rounds: 15,
  contenders: {
    'in pieces': longestPause(inPieces, content),
    'in one write': longestPause(atOnce, content),
    'write-file-atomic': longestPause(peer, content),
  },
  ratios: [
    { of: 'in pieces', to: 'write-file-atomic', most: 2 },
    // A Handle writes on the calling thread, so only a string, which the peer must encode, can match.
    { of: 'in one write', to: 'write-file-atomic', most: content === 'string' ? 2 : undefined },
  ],
}));
