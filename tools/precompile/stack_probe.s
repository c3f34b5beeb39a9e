# Windows grows a stack one page at a time. LLVM calls this before a frame of rax bytes: it touches
# each page in turn, and changes no register.
.globl ___chkstk_ms
___chkstk_ms:
    push %rcx
    push %rax
    lea 24(%rsp), %rcx
.Lnext_page:
    cmp $4096, %rax
    jb .Llast_page
    sub $4096, %rcx
    test %rcx, (%rcx)
    sub $4096, %rax
    jmp .Lnext_page
.Llast_page:
    sub %rax, %rcx
    test %rcx, (%rcx)
    pop %rax
    pop %rcx
    ret
