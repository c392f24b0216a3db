/** Takes credentials and queries out of an error's text, before it goes into a log. */

const HIDDEN = '[hidden]';

/** The rest of a name such as `AWS_SECRET_ACCESS_KEY`, its closing quote, and the sign before its value. */
const UP_TO_VALUE = String.raw`[\w-]*\\?["']?\s*[=:]\s*`;
/** In escaped quotes, in quotes, or up to a space. */
const VALUE = String.raw`\\".*?\\"|"(?:\\.|[^"\\])*"|'[^']*'|\S+`;

const SECRETS: [pattern: RegExp, replacement: string][] = [
  // The user and password of a URL. A password that was not escaped may itself hold "@" or "/".
  [/(?<=\/\/)(?:[^\s/@:]*:\S*|[^\s/]*)@/g, ''],
  // The same with no scheme before it.
  [/[\w.-]+:[^\s@/]+@/g, ''],
  // The query and fragment of a URL or a path.
  [/(\/[^\s?#]*)[?#][^\s"]+/g, '$1'],
  // A query with no path before it.
  [/\?[^\s=]+=[^\s"]*/g, ''],
  // The values of these headers have spaces, so the rest of the line goes.
  [new RegExp(`((?:authorization|cookie)${UP_TO_VALUE}).*`, 'gi'), `$1${HIDDEN}`],
  [/\b(bearer) +\S{4,}|\b(Basic) +[\w+/=]{12,}/gi, `$1$2 ${HIDDEN}`],
  [
    new RegExp(
      `((?:passw|pwd|secret|token|credential|(?:api|access|private)[-_]?key)${UP_TO_VALUE})(?:${VALUE})`,
      'gi',
    ),
    `$1${HIDDEN}`,
  ],
];

/** Some patterns go back over a word, so a longer text is cut first, and at a space: half a URL is not recognised. */
const LONGEST = 2000;

export function withoutSecrets(text: string): string {
  const start = text.length > LONGEST ? text.slice(0, LONGEST).replace(/\S*$/, '') : text;
  return SECRETS.reduce(
    (rest, [pattern, replacement]) => rest.replace(pattern, replacement),
    start,
  );
}
