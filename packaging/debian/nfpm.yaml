# The Debian package. ../dist sets the variables, and makes what is under build/dist.
name: authority
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The authority project <authority@example.org>
description: |
  authoritative name server built on CoreDNS
  CoreDNS with all of its own plugins and the authority plugin, which serves,
  replicates, updates and signs zones. The command authq shows and steers the
  server, checks zone files, and asks what points at a host.
depends: [adduser]
conflicts: [coredns]
umask: 0o022
scripts:
  postinstall: packaging/debian/postinst
  preremove: packaging/debian/prerm
  postremove: packaging/debian/postrm
# The modes in a checkout depend on its umask.
contents:
  - {src: build/dist/bin/coredns, dst: /usr/bin/coredns}
  - {src: build/dist/bin/authq, dst: /usr/bin/authq}
  - {src: packaging/debian/Corefile, dst: /usr/share/authority/Corefile, file_info: {mode: 0644}}
  - {src: examples/zones/db.example.org, dst: /etc/authority/zones/db.example.org, type: config, file_info: {mode: 0644}}
  - {src: packaging/debian/authority.service, dst: /lib/systemd/system/authority.service, file_info: {mode: 0644}}
  - {src: build/dist/authq.bash, dst: /usr/share/bash-completion/completions/authq}
  - {src: build/dist/_authq, dst: /usr/share/zsh/vendor-completions/_authq}
  - {src: build/dist/authq.1.gz, dst: /usr/share/man/man1/authq.1.gz}
  - {src: build/dist/coredns.1.gz, dst: /usr/share/man/man1/coredns.1.gz}
  - {src: build/dist/manual/, dst: /usr/share/doc/authority, type: tree}
  - {src: packaging/debian/copyright, dst: /usr/share/doc/authority/copyright, file_info: {mode: 0644}}
  - {src: build/dist/changelog.gz, dst: /usr/share/doc/authority/changelog.gz}
  - {src: packaging/debian/lintian-overrides, dst: /usr/share/lintian/overrides/authority, file_info: {mode: 0644}}
