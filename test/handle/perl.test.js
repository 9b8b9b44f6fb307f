const assert = require('node:assert/strict');
const fs = require('node:fs');
const { Handle } = require('fdmode/handle');
const { askPerl } = require('../support/perl');
const { fc, samples } = require('../support/property');
const { scratchDirectory } = require('../support/scratch');

const PERL = String.raw`
  my ($path, $mode, $layer, $steps) = @$_{qw(perlPath mode layer steps)};
  local ($/, $,, $\) = ("\n");
  open my $h, "$mode$layer", $path or die $!;
  my %do = (
    # Perl can crash if it reads records from a write-only handle.
    getline => sub { $mode =~ /^>/ ? undef : scalar <$h> },
    getlines => sub { $mode =~ /^>/ ? [] : [<$h>] },
    getc => sub { getc $h },
    peek => sub { my $c = getc $h; $h->ungetc(ord $c) if defined $c; $c },
    swap => sub { defined getc $h or return; $h->ungetc($_[0]); getc $h },
    read => sub { my $got; read($h, $got, $_[0]) ? $got : undef },
    print => sub { print $h @_; undef },
    say => sub { CORE::say $h @_; undef },
    write => sub { $h->write(@_); undef },
    seek => sub { seek($h, $_[0], $_[1]) ? tell $h : 'EINVAL' },
    tell => sub { tell $h },
    eof => sub { eof $h ? \1 : \0 },
    truncate => sub { truncate $h, $_[0]; undef },
    flush => sub { $h->flush; undef },
    lines => sub { 0 + $h->input_line_number },
    separator => sub { $/ = $_[1] ? \$_[0] : $_[0]; undef },
    outputs => sub { ($,, $\) = @_; undef },
  );
  my @results = map {
    my ($name, @args) = @$_;
    my $result = $do{$name}->(@args);
    # A refused read would spoil the next print, and only tell() shows Perl where an append landed.
    $h->clearerr;
    tell $h if $mode =~ />>/;
    $result
  } @$steps;
  close $h;
  \@results`;

const OURS = {
  getline: (h) => h.getline(),
  getlines: (h) => h.getlines(),
  getc: (h) => h.getc(),
  peek(h) {
    const character = h.getc();
    if (character !== null) h.ungetc(character.codePointAt(0));
    return character;
  },
  swap: (h, point) => (h.getc() === null ? null : (h.ungetc(point), h.getc())),
  read: (h, length) => h.read(length)?.toString('latin1'),
  print: (h, ...items) => h.print(...items),
  say: (h, ...items) => h.say(...items),
  write: (h, ...args) => h.write(...args),
  seek: (h, offset, whence) => h.seek(offset, whence),
  tell: (h) => h.tell(),
  eof: (h) => h.eof(),
  truncate: (h, length) => h.truncate(length),
  flush: (h) => h.flush(),
  lines: (h) => h.inputLineNumber,
  separator: (h, separator) => void (h.inputRecordSeparator = separator),
  outputs: (h, field, record) =>
    void Object.assign(h, { outputFieldSeparator: field, outputRecordSeparator: record }),
};

function perform(handle, steps) {
  const results = steps.map(([name, ...args]) => {
    try {
      return OURS[name](handle, ...args) ?? null;
    } catch (error) {
      // Where Perl returns undef, or an empty list.
      if (error.code === 'ERR_FDMODE_WRONG_MODE') return name === 'getlines' ? [] : null;
      return error.code ?? error.message;
    }
  });
  handle.close();
  return results;
}

const step = (name, ...args) => fc.tuple(fc.constant(name), ...args);

function compare(count, { encoding, layer, alphabet, extraSteps }) {
  const text = (maxLength) =>
    fc.string({ unit: fc.constantFrom(...alphabet), maxLength, size: 'max' });
  const steps = fc.oneof(
    ...['getline', 'getline', 'getline', 'getc', 'peek', 'tell', 'eof', 'lines', 'flush'].map(
      (name) => step(name),
    ),
    fc.oneof(step('getlines'), step('seek', fc.constant(0), fc.constant(0))),
    step('separator', fc.constantFrom('\n', '', null, 'a', 'aa', 'ab', '\r\n', alphabet.at(-1))),
    step('separator', fc.integer({ min: 1, max: 5 }), fc.constant(true)),
    ...extraSteps(text),
  );
  const modes = fc.constantFrom('<', '+<', '+<', '+<', '>', '+>', '>>', '+>>');
  const directory = scratchDirectory();
  const cases = samples(
    count,
    fc.record({
      content: text(80),
      mode: extraSteps(text).length > 0 ? modes : fc.constant('<'),
      bufferSize: fc.constantFrom(1, 2, 3, 7, 65536),
      steps: fc.array(steps, { maxLength: 30, size: 'max' }),
    }),
  ).map((sample, at) => ({ ...sample, layer, perlPath: `${directory}/${at}` }));
  for (const { perlPath, content } of cases) fs.writeFileSync(perlPath, content, encoding);

  askPerl(PERL, cases).forEach((expected, at) => {
    const { content, mode, bufferSize, steps, perlPath } = cases[at];
    const path = `${directory}/ours`;
    fs.writeFileSync(path, content, encoding);
    const [file, memory] = [
      Handle.open(path, mode, { encoding }),
      Handle.memory(content, mode, { encoding }),
    ];
    for (const handle of [file, memory]) {
      handle.setvbuf('full', bufferSize);
      const results = perform(handle, steps);
      const wrong = results.findIndex(
        (result, index) => JSON.stringify(result) !== JSON.stringify(expected[index]),
      );
      assert.deepEqual(
        results[wrong],
        expected[wrong],
        JSON.stringify({
          content,
          mode,
          steps: steps.slice(0, wrong + 1),
          ours: results[wrong],
          perl: expected[wrong],
        }),
      );
    }
    const truth = fs.readFileSync(perlPath);
    assert.deepEqual(
      [fs.readFileSync(path), memory.contents()],
      [truth, truth],
      JSON.stringify(cases[at]),
    );
  });
}

describe('Handle beside Perl', function () {
  this.timeout(0);

  it('gives the same results and the same bytes for random operations', () => {
    compare(1000, {
      encoding: 'latin1',
      layer: '',
      alphabet: [...'aab\n\n\r\0é'],
      extraSteps: (text) => [
        step('read', fc.integer({ min: 1, max: 12 })),
        step('print', text(6), text(3)),
        step('say', text(6)),
        step('write', fc.constant('abcdef'), fc.nat(8), fc.integer({ min: -5, max: 5 })),
        step('seek', fc.integer({ min: -20, max: 40 }), fc.nat(2)),
        step('swap', fc.constantFrom(10, 90)),
        fc.oneof(step('truncate', fc.nat(60)), step('outputs', text(2), text(2))),
      ],
    });
  });

  it('counts the same characters and bytes in UTF-8', () => {
    compare(400, {
      encoding: 'utf8',
      layer: ':utf8',
      alphabet: [...'aab\n\né😀€'],
      extraSteps: () => [],
    });
  });
});
