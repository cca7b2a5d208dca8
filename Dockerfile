# `make image` builds the static binaries first, so no base image is needed.
FROM scratch
COPY build/image/bin/ /usr/bin/
COPY --chown=65532:65532 build/image/data/ /data/
COPY build/image/zones/ /usr/share/authority/
COPY build/image/Corefile /etc/authority/Corefile
ENV PATH=/usr/bin
USER 65532:65532
WORKDIR /etc/authority
EXPOSE 1053/udp 1053/tcp
ENTRYPOINT ["/usr/bin/coredns"]
