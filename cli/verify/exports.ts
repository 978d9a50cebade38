// The names that modules export, as an import gives them to the app.
import { pathToFileURL } from 'node:url'

/** For modules that the boot has run. One that cannot be imported has the error in place of its names. */
export async function exportsOf (files: string[]): Promise<Record<string, string[]>> {
  const names: Record<string, string[]> = {}
  for (const file of files) {
    // By itself, import() would call an export that is named `then`.
    const helper = `export*as it from${JSON.stringify(pathToFileURL(file).href)}`
    names[file] = await import(`data:text/javascript,${encodeURIComponent(helper)}`)
      .then(({ it }) => Object.getOwnPropertyNames(it), (error: unknown) => [`(it throws ${Object(error).message})`])
  }
  return names
}
