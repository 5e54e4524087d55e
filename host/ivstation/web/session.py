"""The routes that log the page in and out."""

from fastapi import APIRouter, Request
from starlette.exceptions import HTTPException

from ivcore import __version__
from ivstation.web.bodies import MAX_UPLOAD_BYTES, Answer, read_object
from ivstation.web.guard import API, cookie_name, is_logged_in
from ivstation.web.login import LOGIN_LIFE_S, Login


def routes(login: Login) -> APIRouter:
    router = APIRouter()

    def state(logged_in: bool) -> Answer:
        about = {"version": __version__, "max_upload_bytes": MAX_UPLOAD_BYTES}
        return Answer({**about, "login_required": login.required, "logged_in": logged_in})

    @router.get("/session")
    async def show(request: Request) -> Answer:
        return state(is_logged_in(request, login))

    @router.post("/session")
    async def log_in(request: Request) -> Answer:
        token = (await read_object(request)).get("token")
        if not (isinstance(token, str) and login.accepts_token(token.strip())):
            raise HTTPException(401, "wrong token; use the one that `ivstation credentials` made")
        answer = state(True)
        answer.set_cookie(
            cookie_name(request),
            login.begin(token.strip()),
            max_age=LOGIN_LIFE_S,
            path=API,
            httponly=True,
            samesite="strict",
            secure=request.headers.get("origin", "").startswith("https:"),
        )
        return answer

    @router.delete("/session")
    async def log_out(request: Request) -> Answer:
        login.end(request.cookies.get(cookie_name(request), ""))
        answer = state(not login.required)
        answer.delete_cookie(cookie_name(request), path=API)
        return answer

    return router
