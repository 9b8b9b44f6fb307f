import { type Command, COMMON_OPTIONS, type Option, optionsOf } from './command';

function columns(rows: [string, string][]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

function optionLines(options: Option[]): string {
  return columns(
    options.map(({ name, short, value, help }) => [
      `${short ? `-${short},` : '   '} --${name}${value ? ` ${value}` : ''}`,
      help,
    ]),
  );
}

export function overallHelp(commands: Command[]): string {
  return `Usage: fdmode COMMAND [OPTIONS]

Reports on the file descriptors that the shell passed it, or another process's.

Commands:
${columns(commands.map(({ name, summary }) => [name, summary]))}

Options:
${optionLines(COMMON_OPTIONS)}

Run "fdmode COMMAND --help" for a command's options, an example and its exit
statuses. Run fdmode directly: npx and "npm run" do not pass descriptors on.`;
}

export function commandHelp(command: Command): string {
  const { name, operands, summary, remarks, example, statuses } = command;
  return `Usage: fdmode ${name} [OPTIONS]${operands ? ` ${operands}` : ''}

${summary[0]!.toUpperCase()}${summary.slice(1)}.

Options:
${optionLines(optionsOf(command))}
${remarks ? `\n${remarks}\n` : ''}
Example:
  ${example}

Exit status:
${columns(statuses.map(([status, meaning]) => [`${status}`, meaning]))}`;
}
