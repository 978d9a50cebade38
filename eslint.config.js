import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'

/** Each ban is a regular expression for the specifier, and the reason. */
const mayNotImport = (folder, ...bans) => ({
  files: [`${folder}/**`],
  rules: { 'no-restricted-imports': ['error', { patterns: bans.map(([regex, message]) => ({ regex, message })) }] }
})
const outside = (folders) => `^(\\.\\./)+(${folders})`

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
  mayNotImport('src',
    ['^fastify($|[-/])', 'The engine knows nothing of Fastify.'],
    [outside('plugins/|cache/|cli/'), 'The engine imports no other folder.']),
  mayNotImport('plugins',
    [outside('cache/|cli/'), 'The plugin imports only the engine.'],
    [outside('src/(threads/|run/(runner|scheduler|pool|queue|registry|graph)\\.js)'), 'Use a method of Boot.']),
  mayNotImport('cache',
    [outside('plugins/|cli/|src/(?!support/(text|promises)\\.js)'),
      'The cache loads before the app, so it stays small.']),
  mayNotImport('example-server', [outside('src/|plugins/|cache/|cli/'), 'The example uses the package by its name.'])
)
