import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import { defineConfig } from 'eslint/config'
import globals from 'globals'
import ts from 'typescript-eslint'

const mayNotImport = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] }
})

export default defineConfig(
  { ignores: ['**/dist', '.tap'] },
  js.configs.recommended,
  ts.configs.recommended,
  stylistic.configs.customize({ braceStyle: '1tbs', commaDangle: 'never', arrowParens: true, quoteProps: 'as-needed' }),
  {
    languageOptions: { globals: globals.node },
    rules: {
      '@stylistic/space-before-function-paren': ['error', 'always'],
      '@stylistic/list-style': 'off',
      '@stylistic/type-generic-spacing': 'off',
      '@stylistic/max-statements-per-line': ['error', { max: 2 }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }]
    }
  },
  { files: ['test/**'], rules: { '@stylistic/max-statements-per-line': 'off' } },
  { files: ['**/*.cjs', '**/*.cts'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['{src,plugins,example-server}/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error'
    }
  },
  mayNotImport(['src/**'], '^fastify($|[-/])|/plugins/', 'The engine knows nothing of Fastify.'),
  mayNotImport(['example-server/**'], '\\.\\./(src|plugins)/', 'The example uses the package by its name.')
)
