const { execFileSync } = require('node:child_process');
const { Readable } = require('node:stream');
const { readLines } = require('fdmode/handle');

async function collect(source, options) {
  const lines = [];
  for await (const line of readLines(source, options)) lines.push(line);
  return lines;
}

async function firstLine(source, options) {
  for await (const line of readLines(source, options)) return line;
}

const byteByByte = (bytes) => Readable.from([...bytes].map((byte) => Buffer.of(byte)));

const iconv = (input, from, to) => execFileSync('iconv', ['-f', from, '-t', to], { input });

/** The bytes of `text` in an encoding, by its name in iconv. */
const saved = (text, encoding) => iconv(Buffer.from(text), 'UTF-8', encoding);

function using(handle, use) {
  try {
    return use(handle);
  } finally {
    handle.close();
  }
}

module.exports = { collect, firstLine, byteByByte, iconv, saved, using };
