# The script beside this file makes root.tar. Only an archive can bring the server's right to bind port 53 without a base image.
FROM scratch
ADD root.tar /
COPY --chown=65532:65532 data/ /data/
# With / first, `docker exec CONTAINER coredns -check` goes through the entry point too, which knows where to look for a Corefile.
ENV PATH=/:/usr/bin
USER 65532:65532
WORKDIR /etc/authority
EXPOSE 53/udp 53/tcp 1053/udp 1053/tcp
ENTRYPOINT ["/coredns"]
