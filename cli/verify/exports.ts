// Lists the names that modules export, as the app would see them in an import.
import { pathToFileURL } from 'node:url'

/** `files` are modules that the boot has run. One that cannot be imported has its error in place of its names. */
export async function exportsOf (files: string[]): Promise<Record<string, string[]>> {
  const names: Record<string, string[]> = {}
  for (const file of files) {
    // A direct import() would treat a module that exports `then` as a thenable, and call it. So wrap the namespace.
    const helper = `export*as it from${JSON.stringify(pathToFileURL(file).href)}`
    names[file] = await import(`data:text/javascript,${encodeURIComponent(helper)}`)
      .then(({ it }) => Object.getOwnPropertyNames(it), (error: unknown) => [`(it throws ${Object(error).message})`])
  }
  return names
}
