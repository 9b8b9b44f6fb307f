const { run } = require('./spawn');

/** Runs Perl's `body` once for each case, which it finds in `$_`, and returns the results. */
function askPerl(body, cases) {
  const script = `use JSON::PP; my $json = JSON::PP->new->utf8;
    my $cases = do { local $/; $json->decode(<STDIN>) };
    my @results = map { scalar(sub { ${body} }->()) } @$cases;
    print STDOUT $json->encode(\\@results);`;
  const { stdout, stderr, status, signal } = run(['perl', '-e', script], {
    input: JSON.stringify(cases),
  });
  if (status !== 0) throw new Error(`perl ended with ${signal ?? status}: ${stderr}`);
  return JSON.parse(stdout);
}

module.exports = { askPerl };
