import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'
import noImportCycles from './scripts/no-import-cycles.js'

/** Each ban is a regular expression for the specifier, and the reason. */
const mayNotImport = (folder, ...bans) => ({
  files: [`${folder}/**`],
  rules: { 'no-restricted-imports': ['error', { patterns: bans.map(([regex, message]) => ({ regex, message })) }] }
})
const outside = (folders) => `^(\\.\\./)+(${folders})`

/** Selectors for a use of a private part of Fastify, avvio, Ajv or Node. They cannot contain a slash, hence \x2F. */
const PRIVATE_PARTS = [
  // `_writev` is a documented part of streams.
  'MemberExpression[property.name=/^(_(?!writev$)[a-z]|(moduleLoadList|onClose)$)/i][property.type="Identifier"]',
  'ObjectPattern > Property[key.name=/^(_[a-z]|moduleLoadList$)/i]',
  'MemberExpression[object.name="process"][property.name="binding"]',
  'Literal[value=/^((node:)?_[a-z]\\w*|moduleLoadList)$/]',
  // Symbols, by their name in the registry or by their description.
  'Literal[value=/^((fastify|avvio)\\.(?!initialization$)[\\w.-]*|skip-override|plugin-meta|registered-plugin)$/]',
  'TemplateElement[value.raw=/^(fastify|avvio)\\./]',
  'Literal[regex.pattern=/(fastify|avvio)\\\\\\.|node:internal/]',
  'CallExpression[callee.object.callee.property.name="getOwnPropertySymbols"][callee.property.name=/^find/]',
  // Files inside a package or inside Node.
  'Literal[value=/^(fastify|avvio|find-my-way|ajv[\\w-]*|fast-json-stringify)\\x2F(?!package\\.json$)/]',
  'Literal[value=/^(node:internal|(@fastify\\x2F[\\w-]+\\x2F)?(lib|dist))\\x2F/]'
]

const privateParts = PRIVATE_PARTS.map((selector) => ({
  selector,
  message: 'Use a private part only in a private/ folder, with a check.'
}))

/** The engine has no case for one host's tasks or options. */
const hostParts = [
  ':matches(BinaryExpression, SwitchStatement) > MemberExpression[property.name="kind"]',
  'Identifier[name=/^(pluginTimeout|decorate|only)$/]',
  'Literal[value=/pluginTimeout|decorate|"only"/]'
].map((selector) => ({ selector, message: 'A host supplies this, through Host or Role.' }))

export default defineConfig(
  { ignores: ['**/dist', '.tap'] },
  js.configs.recommended,
  ts.configs.recommended,
  stylistic.configs.customize({ braceStyle: '1tbs', commaDangle: 'never', arrowParens: true, quoteProps: 'as-needed' }),
  {
    languageOptions: { globals: globals.node },
    rules: {
      curly: ['error', 'multi-line'],
      '@stylistic/max-len': ['error', { code: 120 }],
      '@stylistic/space-before-function-paren': ['error', 'always'],
      '@stylistic/list-style': 'off',
      '@stylistic/type-generic-spacing': 'off',
      '@stylistic/max-statements-per-line': ['error', { max: 2 }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }]
    }
  },
  { files: ['test/**'], rules: { curly: 'off', '@stylistic/max-statements-per-line': 'off' } },
  {
    files: ['{src,plugins,cache,cli,example-server}/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error'
    }
  },
  // The package is built as CommonJS, and loads a dependency on first use with require(): Jest refuses import().
  {
    files: ['**/*.cjs', '**/*.cts', '{src,plugins,cache,cli}/**'],
    rules: { '@typescript-eslint/no-require-imports': 'off' }
  },
  {
    files: ['{src,plugins,cache,cli}/**'],
    ignores: ['{src,plugins,cache,cli}/private/**'],
    rules: { 'no-restricted-syntax': ['error', ...privateParts] }
  },
  {
    files: ['src/**'],
    ignores: ['src/private/**'],
    rules: { 'no-restricted-syntax': ['error', ...privateParts, ...hostParts] }
  },
  {
    files: ['{src,plugins,cache,cli}/**'],
    plugins: { local: { rules: { 'no-import-cycles': noImportCycles } } },
    rules: { 'local/no-import-cycles': 'error' }
  },
  mayNotImport('src',
    ['^fastify($|[-/])', 'The engine knows nothing of Fastify.'],
    [outside('plugins/|cache/|cli/'), 'The engine imports no other folder.']),
  mayNotImport('plugins',
    [outside('cache/|cli/'), 'The plugin imports only the engine.'],
    [outside('src/(?!(hosting|index|errors)\\.js|support/)'), 'A host reaches the engine through src/hosting.js.']),
  mayNotImport('cache',
    [outside('plugins/|cli/|src/(?!support/(text|promises|symbols)\\.js)'),
      'The cache loads before the app, so it stays small.']),
  mayNotImport('example-server', [outside('src/|plugins/|cache/|cli/'), 'The example uses the package by its name.'])
)
