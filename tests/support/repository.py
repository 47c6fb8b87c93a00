"""A fake OAI-PMH repository that is not modoai. It pages by offset, and a test can make any response fail."""

from xml.sax.saxutils import escape

from werkzeug import Request, Response

DC = 'xmlns:o="http://www.openarchives.org/OAI/2.0/oai_dc/" xmlns:dc="http://purl.org/dc/elements/1.1/"'


class Repository:
    def __init__(self, count=6, *, granularity="YYYY-MM-DDThh:mm:ssZ", deleted_record="persistent", page=2):
        self.granularity = granularity
        self.deleted_record = deleted_record
        self.page = page
        self.name = "Papers"
        self.now = "2020-06-01T12:00:00Z"
        self.records = {f"oai:test:{number}": ("2020-01-01T00:00:00Z", f"Paper {number}") for number in range(count)}
        self.requests = []
        self.fault = lambda request, body: None
        """Is called for each request. It may return a Response or a body to send in place of the normal one."""

    def __call__(self, environ, start_response):
        request = Request(environ)
        self.requests.append(request)
        body = self.envelope(self._answer(request.args))
        response = self.fault(request, body) or body
        return (Response(response, mimetype="text/xml") if isinstance(response, str | bytes) else response)(
            environ, start_response
        )

    @property
    def lists(self):
        """The arguments of each request that started a list."""
        return [
            request.args
            for request in self.requests
            if request.args["verb"].startswith("List") and "metadataPrefix" in request.args
        ]

    def fail_on_page(self, number, make, times=None):
        def fault(request, body):
            nonlocal times
            if request.args.get("resumptionToken", "").startswith(f"{(number - 1) * self.page}|") and times != 0:
                if times is not None:
                    times -= 1
                return make(body)
            return None

        self.fault = fault

    def envelope(self, inner):
        return (
            '<?xml version="1.0" encoding="UTF-8"?><OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/">'
            f"<responseDate>{self.now}</responseDate><request>here</request>{inner}</OAI-PMH>"
        )

    def error(self, code):
        return self.envelope(f'<error code="{code}">no</error>')

    def _answer(self, arguments):
        verb = arguments["verb"]
        if verb == "Identify":
            return (
                f"<Identify><repositoryName>{escape(self.name)}</repositoryName>"
                f"<deletedRecord>{self.deleted_record}</deletedRecord><granularity>{self.granularity}</granularity></Identify>"
            )
        if verb == "GetRecord":
            known = arguments["identifier"] in self.records
            return (
                f"<GetRecord>{self._record(arguments['identifier'])}</GetRecord>"
                if known
                else '<error code="idDoesNotExist"/>'
            )
        if verb == "ListSets":
            return '<error code="noSetHierarchy"/>'
        offset, since, _ = arguments.get("resumptionToken", f"0|{arguments.get('from', '')}|").split("|")
        if len(since) > len(self.granularity):
            return '<error code="badArgument">days only</error>'
        matching = [key for key, (datestamp, _) in self.records.items() if datestamp >= since]
        end = int(offset) + self.page
        if not (keys := matching[int(offset) : end]):
            return '<error code="noRecordsMatch"/>'
        token = escape(f"{end}|{since}|a+b &%2F=") if end < len(matching) else ""
        write = self._record if verb == "ListRecords" else self._header
        ending = f'<resumptionToken completeListSize="{len(matching)}">{token}</resumptionToken>'
        return f"<{verb}>{''.join(map(write, keys))}{ending}</{verb}>"

    def _header(self, key):
        datestamp, title = self.records[key]
        status = ' status="deleted"' if title is None else ""
        datestamp = datestamp[: len(self.granularity)]
        return f"<header{status}><identifier>{key}</identifier><datestamp>{datestamp}</datestamp></header>"

    def _record(self, key):
        title = self.records[key][1]
        fields = title if (title or "").startswith("<dc:") else f"<dc:title>{title}</dc:title>"
        metadata = "" if title is None else f"<metadata><o:dc {DC}>{fields}</o:dc></metadata>"
        return f"<record>{self._header(key)}{metadata}</record>"
