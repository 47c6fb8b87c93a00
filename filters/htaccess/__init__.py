"""Reads `.htaccess` files as Apache httpd 2.4 does for a GET of a file that exists, and says who may fetch that file.

The way from an `.htaccess` file to an `Audience` has five steps. `scope.Scope` is the entry point and runs them all.

1. `syntax` parses the text into a tree of directives.
2. `reader` sorts the directives into a `ConfigSection`. Each family of directives has its own module: `require`,
   `rewrite`, `redirects`, `setenvif`, `handlers`, `options` and `server_tests`. `harmless` lists those to ignore.
3. `scope` merges the sections of a folder, of its parent folders, and of the `<Files>` sections that match the file.
   `rule_sets` does the same for rewrite rules, and `branches` finds the `<If>` sections that may apply.
4. The rules are evaluated for the file, once for all callers. `request` supplies Apache's variables. A test that
   depends on the caller, such as one of a header, is not decided yet: it becomes a condition (see `logic`).
5. `authorization` turns the access rules and the password files (`accounts`) into an `Audience`.
   `interceptions` then removes the callers whom a redirect or a rewrite rule keeps from the file.

The result is `Hidden` if nobody gets the file. Where we cannot tell what Apache would do, we choose the answer that
admits fewer callers, and record the reason for the log. Such a reason is called a doubt.

Apache matches bytes, so all text in this package is Latin-1, with one character for each byte.
"""
