# From the top of a checkout: docker build -f samples/deploy/Dockerfile -t afterglow .
FROM denoland/deno:debian-2.9.6 AS build
WORKDIR /source
COPY . .
RUN deno task build --offline && deno run -A scripts/licences.ts > dist/THIRD-PARTY-LICENSES.txt

FROM debian:12-slim
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/afterglow afterglow \
  && install -d -o afterglow -g afterglow -m 0700 /var/lib/afterglow /var/cache/afterglow
COPY --from=build /source/dist/afterglow /usr/local/bin/
COPY --from=build /source/LICENSE /source/dist/THIRD-PARTY-LICENSES.txt /usr/share/doc/afterglow/
USER 10001:10001
ENV AFTERGLOW_ROOT=/var/lib/afterglow XDG_CACHE_HOME=/var/cache/afterglow
# It unpacks itself now, so that the container can be read-only.
RUN afterglow --version
VOLUME /var/lib/afterglow
EXPOSE 1935 8080 8189 8189/udp 8890/udp
ENTRYPOINT ["afterglow"]
